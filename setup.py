"""The part of pip's build that pyproject.toml cannot express. colcon uses CMakeLists.txt."""

from xml.etree import ElementTree

from setuptools import find_packages, setup

# Top-level folders that travel inside the package: see attitude_estimation/resources.py.
SHARED = {f"attitude_estimation.share.{name}": name for name in ("cmake", "config", "msg")}

setup(
    version=ElementTree.parse("package.xml").findtext("version"),
    packages=[*find_packages(include=["attitude_estimation*"]), *SHARED],
    package_dir=SHARED,
    package_data={
        "": ["*.cmake", "*.css", "*.html", "*.js", "*.msg", "*.rviz", "*.typed", "*.yaml"],
        "attitude_estimation.share.config": ["examples/*.yaml"],
    },
)
