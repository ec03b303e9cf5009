"""What kind of file a log is, by its first bytes and whatever its ending."""

import re
from pathlib import Path

from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text

TABLE, NMEA, GPX, UBX, POS = "table", "NMEA", "GPX", "UBX", "RTKLIB"

POS_HEADER = re.compile(r'(?m)^[\ufeff" ]*%[\s,;"]*(GPST|UTC|JST)[\s,;|"]+(?:latitude|x-ecef|e-baseline)\(')
_POS_ROW = re.compile(
    r"(?m)^ *(\d{4}/\d\d/\d\d \d\d:\d\d:|\d{3,4} +)[\d.]+( +-?\d+\.\d{9}){2} +\S+ +\d +\d+( +-?[\d.]+){8}"
)
_POSITION = re.compile(r"\$[A-Z][A-Z0-9](GGA|RMC|GLL|GNS),")
_OTHER_SENTENCE = re.compile(r"\$[A-Z][A-Z0-9](GSV|GSA|VTG|ZDA|GST|HDT|THS|TXT),")
_UBX_POSITION = re.compile("\xb5b\x01(\x07[T\\\\]|\x14\\$|\x02\x1c)\0")
_OWN_TUM = re.compile(
    r"-?\d+\.\d{9}( -?\d+\.\d{6}){2} (0 0 0|-?\d+\.\d{6}( -?\d\.\d{9}){2})( -?\d\.\d{9}){2}\n"
)

_EXPORT, _BOM = "export a CSV file with time, lat and lon", r"\A[\s\xef\xbb\xbf]*"
_MAVLINK = "make a CSV file with pymavlink: mavlogdump.py --format csv --types"


def _babel(name: str) -> str:
    return f"convert it to GPX with gpsbabel -i {name} -f FILE -o gpx -F track.gpx"


# A pattern for the file's start, read as Latin-1; the format; and the remedy.
_UNREAD = (
    (r"\APK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save it as CSV"),
    (r"\A\xd0\xcf\x11\xe0", "an Excel workbook", "save it as CSV"),
    (
        r"(?s)\A(\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x04\"M\x18|.{257}ustar)",
        "an archive",
        "unpack it first",
    ),
    (r"\AULog\x01", "a PX4 ULog", "make CSV files with pyulog: ulog2csv -m vehicle_gps_position FILE"),
    (r"\A\xa3\x95", "an ArduPilot DataFlash log", f"{_MAVLINK} GPS FILE > gps.csv"),
    (r"(?m)^FMT, ?\d+, ?\d+, ?\w+,", "an ArduPilot DataFlash log in text", f"{_MAVLINK} GPS FILE > gps.csv"),
    (
        r"(?s)\A\0[\0-\x0e].{6}[\xfd\xfe].{7,300}?\0[\0-\x0e].{6}[\xfd\xfe]",
        "a MAVLink telemetry log (tlog)",
        f"{_MAVLINK} GPS_RAW_INT FILE > gps.csv, and replay that with --unit lat=1e-7deg --unit lon=1e-7deg "
        "--unit alt=mm --unit speed=cm/s --column course=",
    ),
    (
        r"(?m)^# ?(Raw,(utcTimeMillis|ElapsedRealtimeMillis),|Fix,Provider,.*\n#)",
        "a log of Android's GnssLogger",
        "make a CSV file of its fixes with grep -E '^(# Fix|Fix,(GPS|gps)),' FILE > fix.csv",
    ),
    (r"(?s)\A.{8}\.FIT", "a Garmin FIT file", _babel("garmin_fit")),
    (r"<kml[\s>]", "KML", _babel("kml")),
    (r"<TrainingCenterDatabase", "TCX", _babel("gtrnctr")),
    (r"\AA\w{3}.*\r?\nHFDTE", "an IGC flight log", _babel("igc")),
    (r"(?m)^\[column names\]", "a Racelogic VBO file", f"{_EXPORT} from VBOX Tools"),
    (r"\A(PAR1|\x89HDF|MATLAB |\x93NUMPY|MDF  )", "a Parquet, HDF5, MATLAB, NumPy or MDF file", _EXPORT),
    (r"\A\0\0\x27\x0a", "a shapefile", "convert it with ogr2ogr -f CSV -lco GEOMETRY=AS_XY track.csv FILE"),
    (r"(?s)\A(%PDF|\x89PNG|\xff\xd8\xff|....ftyp)", "a document, a picture or a video", "name a recording"),
    (
        r"\A(\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<)",
        "a network capture (pcap)",
        "play it to its driver and record a bag",
    ),
    (r"\A\(\d+\.\d+\) \w+ [0-9A-F]+#", "a CAN log (candump)", f"decode it with cantools, and {_EXPORT}"),
    (
        r"RINEX VERSION / TYPE",
        "RINEX, which holds no positions",
        "compute a .pos file with RTKLIB's rnx2rtkp",
    ),
    (r"\A\$POS,\d+,", "RTKLIB's solution status", "name the .pos file beside it"),
    (
        r"(?m)^header: ?\r?\n +(seq|stamp):",
        "the YAML of a topic echo",
        "echo it with --csv (ROS 1: -p), or record a bag",
    ),
    (rf"{_BOM}(\[\s*)?\{{\s*\"", "JSON", _EXPORT),
    (rf"{_BOM}<[?!a-zA-Z]", "XML or HTML, but not GPX", _EXPORT),
    (
        r"(?s)\A\xb5b|(\xb5b[\x01\x02\x05\x0a].{0,1000}?){3}",
        "u-blox UBX without a position (NAV-PVT)",
        "switch that message on, or compute a .pos file from raw data with RTKLIB",
    ),
    (r"\A\$@", "Septentrio SBF", "convert it to NMEA or GPX with RxTools' SBF Converter"),
    (
        r"(?m)\A\xaaD[\x12\x13\xb5]|^[#<](BEST(POS|NAV)|INSPVA)",
        "a NovAtel or Unicore log",
        f"log NMEA, or {_EXPORT}",
    ),
    (r"\A\xfa\xff", "an Xsens MTB file", f"{_EXPORT} from MT Manager"),
    (r"\A\xd3[\x00-\x03]", "RTCM, which holds corrections and no positions", "name the receiver's own log"),
    (r"\A#ROS(RECORD|LOG) V1", "a ROS bag of version 1", "convert it with rosbag fix"),
    (
        r"\A(-?\d\.\d{6,}e[-+]\d\d[ \r\n]){12}(?<=[\r\n])",
        "KITTI poses, which have no times",
        "add them with evo's kitti_poses_and_timestamps_to_trajectory.py, which writes TUM",
    ),
)


def kind_of(path: Path) -> str:
    """TABLE stands for all that is none of the others, and for a table that has sentences in a column."""
    with open_text(path, may_be_binary=True) as file:
        text = file.read(1 << 18)
    if re.search(r"<(\w+:)?gpx[\s>]", text[:20_000]):
        return GPX
    is_table = re.match(
        r"(?i)(?![#$]|% )(?=.*lat)(?=.*l(on|ng))(.*[,;\t]){2}", text[:2000].partition("\n")[0]
    )
    if is_table and path.suffix.lower() in (".csv", ".tsv"):
        return TABLE
    raw, has_nmea = _start(path, 1 << 18), bool(_POSITION.search(text))
    # A receiver may speak NMEA only until its driver has set it up.
    last_sentence = max((sentence.end() for sentence in _POSITION.finditer(raw)), default=0)
    if len(_UBX_POSITION.findall(raw, last_sentence)) >= (100 if has_nmea else 1):
        return UBX
    if not has_nmea and (POS_HEADER.search(text) or _POS_ROW.search(text[:2000])):
        return POS
    return NMEA if has_nmea or (_OTHER_SENTENCE.search(text) and not unread(path)) else TABLE


def is_own_track(path: Path, kind: str) -> bool:
    """Whether kf_nav wrote it as GPX or TUM. The latter shows only in the digits that it prints."""
    start = _start(path, 300)
    return 'creator="kf_nav"' in start if kind == GPX else bool(_OWN_TUM.match(start))


def unread(path: Path) -> InputError | None:
    """The refusal, if the file is of a known format that is not read."""
    start = _start(path, 8192)
    for pattern, name, remedy in _UNREAD:
        if re.search(pattern, start):
            return InputError(f"{path} is {name}. kf_nav does not read that; {remedy}")
    return None


def _start(path: Path, size: int) -> str:
    with path.open("rb") as file:
        return file.read(size).decode("latin-1")
