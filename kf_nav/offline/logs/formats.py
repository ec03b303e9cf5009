"""What kind of file a log is, by its first bytes and whatever its ending."""

import re
from pathlib import Path

from kf_nav.files.errors import InputError
from kf_nav.files.text import open_text

CSV, NMEA, GPX = "CSV", "NMEA", "GPX"

_SENTENCE = re.compile(r"\$[A-Z][A-Z0-9](GGA|RMC|GLL|GNS|GSV|GSA|VTG|ZDA|GST|HDT|TXT),")
_UNPACK, _CONVERT = "unpack it first", "convert it to NMEA, GPX or CSV"
# The pattern is searched for in the file's start, read as Latin-1.
_UNREAD = (
    (r"\APK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save it as CSV"),
    (r"\A\xd0\xcf\x11\xe0", "an Excel workbook", "save it as CSV"),
    (r"\A(\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf)", "a compressed archive", _UNPACK),
    (r"\AULog\x01", "a PX4 ULog", _CONVERT),
    (r"\A\xa3\x95", "an ArduPilot log", _CONVERT),
    (r"(?s)\A.{8}\.FIT", "a Garmin FIT file", _CONVERT),
    (r"\A(PAR1|\x89HDF|MATLAB )", "a Parquet, HDF5 or MATLAB file", "save it as CSV"),
    (r"\A(%PDF|\x89PNG|\xff\xd8\xff)", "a document or a picture", "name a recording"),
    (r"RINEX VERSION / TYPE", "RINEX, which holds observations and no positions", "compute those first"),
    (r"<kml[\s>]", "KML", _CONVERT),
    (r"<TrainingCenterDatabase", "TCX", _CONVERT),
    (r'\A[\s\xef\xbb\xbf]*(\[\s*)?\{\s*"', "JSON", _CONVERT),
    (r"\A[\s\xef\xbb\xbf]*<[?!a-zA-Z]", "XML or HTML, but not GPX", _CONVERT),
    (r"(?s)\A\xb5b|(\xb5b[\x01\x02\x05\x0a].{0,1000}?){3}", "u-blox UBX with no NMEA in it", _CONVERT),
    (r"\A\$@", "Septentrio SBF", _CONVERT),
    (r"\A(\xaaD[\x12\x13]|#BESTPOS)", "a NovAtel log", _CONVERT),
    (r"\A\xd3[\x00-\x03]", "RTCM, which holds corrections and no positions", "name the receiver's own log"),
)


def kind_of(path: Path) -> str:
    """CSV stands for all that is neither of the others, and for a table that has sentences in a column."""
    with open_text(path, may_be_binary=True) as file:
        start = file.read(1 << 18)
    if re.search(r"<(\w+:)?gpx[\s>]", start[:20_000]):
        return GPX
    is_table = re.match(r"(?i)(?![#$])(?=.*lat)(?=.*l(on|ng))(.*[,;\t]){2}", start[:2000].partition("\n")[0])
    return (
        NMEA
        if _SENTENCE.search(start) and not (is_table and path.suffix.lower() in (".csv", ".tsv"))
        else CSV
    )


def is_own_gpx(path: Path) -> bool:
    with open_text(path) as file:
        return 'creator="kf_nav"' in file.read(200)


def refuse_unread(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(4096).decode("latin-1")
    for pattern, name, remedy in _UNREAD:
        if re.search(pattern, start):
            raise InputError(f"{path} is {name}, which kf_nav does not read; {remedy}")
