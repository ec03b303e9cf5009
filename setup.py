from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

setup(
    name="kf_nav",
    version=ElementTree.parse("package.xml").findtext("version"),
    description="Position and honest uncertainty for ground vehicles, from fixes and odometry",
    license="Apache-2.0",
    maintainer="Kfnav maintainers",
    maintainer_email="maintainers@users.noreply.kfnav.example",
    packages=find_packages(include=["kf_nav", "kf_nav.*"]),
    package_data={"kf_nav.offline.report": ["*.js", "*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/kf_nav"]),
        ("share/kf_nav", ["package.xml"]),
        ("share/kf_nav/config", glob("config/*.*")),
        ("share/kf_nav/hook", ["resource/path.dsv"]),
        ("share/kf_nav/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "lz4",
        "matplotlib",
        "numpy>=1.21",
        "plotly>=5",
        "pynmea2>=1.15",
        "pyproj>=3.3",
        "python-dateutil",
        "pyubx2>=1.2.50",
        "PyYAML",
        "rosbags>=0.11.7,<0.12",
        "scipy>=1.8",
        "tqdm",
        "transforms3d",
    ],
    extras_require={"test": ["pytest"]},  # tells colcon which test runner to use
    entry_points={"console_scripts": ["kf_nav = kf_nav.cli:main", "kf_nav_node = kf_nav.ros.main:main"]},
)
