"""Build, into the running virtual environment, the interface packages that the tests need and ROS lacks.

The folders here restate only the messages and services that kf_nav uses. Equal names and fields make them
the same types on the wire as the real packages', which are used instead wherever they are installed.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
DEPENDENCIES = {
    "tf2_msgs": ["geometry_msgs"],
    "bond": ["std_msgs"],
    "gps_msgs": ["std_msgs"],
    "ackermann_msgs": ["std_msgs"],
    "geographic_msgs": ["geometry_msgs"],
    "robot_localization": ["geometry_msgs", "geographic_msgs"],
}
MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Interfaces for kf_nav's tests</description>
  <maintainer email="nobody@example.invalid">kf_nav tests</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""


def is_installed(name):
    spec = importlib.util.find_spec(name)
    return spec is not None and spec.origin is not None  # The folders here import as empty namespaces.


def generate(name, scratch):
    source, build = shutil.copytree(HERE / name, scratch / name), scratch / "build"
    shutil.copy(HERE / "CMakeLists.txt", source)
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    prefixes = os.pathsep.join(filter(None, [sys.prefix, os.environ.get("AMENT_PREFIX_PATH")]))
    options = {
        "PACKAGE": name,
        "DEPENDENCIES": ";".join(DEPENDENCIES[name]),
        "CMAKE_PREFIX_PATH": prefixes.replace(os.pathsep, ";"),
        "CMAKE_INSTALL_PREFIX": sys.prefix,
        "Python3_EXECUTABLE": sys.executable,
        "BUILD_TESTING": "OFF",
    }
    for arguments in (
        ["-S", source, "-B", build, *(f"-D{key}={value}" for key, value in options.items())],
        ["--build", build, "--parallel", str(os.cpu_count() or 1)],
        ["--install", build],
    ):
        step = subprocess.run(
            ["cmake", *arguments],
            env={**os.environ, "AMENT_PREFIX_PATH": prefixes},
            capture_output=True,
            text=True,
        )
        if step.returncode:
            sys.exit(f"{step.stdout}{step.stderr}\nCould not generate {name}.")


if __name__ == "__main__":
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this in a virtual environment, as `make test` does: it installs into that environment.")
    for package in DEPENDENCIES:
        if not is_installed(package):
            if not shutil.which("cmake"):
                sys.exit(f"Generating {package} needs cmake and a C++ compiler: apt install cmake g++")
            print(f"Generating {package}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                generate(package, Path(folder))
