"""The source files of each interface package that may have to be generated.

They are written out only in a scratch folder, so colcon never finds them in a workspace.
"""

from importlib.util import find_spec

from attitude_estimation.resources import shared_folder

_DEPENDENCIES = {
    "attitude_estimation": ("geometry_msgs", "std_msgs"),
    "tf2_msgs": ("geometry_msgs",),
    "composition_interfaces": ("rcl_interfaces",),
}
PACKAGES = tuple(_DEPENDENCIES)

# ROS compares type hashes, so names, types and order are those of the standard interfaces.
_STANDARD = {
    "tf2_msgs": {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"},
    "composition_interfaces": {
        "srv/LoadNode.srv": (
            "string package_name; string plugin_name; string node_name; string node_namespace; "
            "uint8 log_level; string[] remap_rules; rcl_interfaces/Parameter[] parameters; "
            "rcl_interfaces/Parameter[] extra_arguments; ---; "
            "bool success; string error_message; string full_node_name; uint64 unique_id"
        ),
        "srv/UnloadNode.srv": "uint64 unique_id; ---; bool success; string error_message",
        "srv/ListNodes.srv": "---; string[] full_node_names; uint64[] unique_ids",
    },
}

_CMAKE_LISTS = """cmake_minimum_required(VERSION 3.22)
project({package})
include(generate_interfaces.cmake)
generate_interfaces({dependencies})
ament_package()
"""

_MANIFEST = """<package format="3">
  <name>{package}</name>
  <version>0.0.0</version>
  <description>Interfaces generated on first use.</description>
  <maintainer email="maintainers@attitude-estimation.invalid">attitude_estimation</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""


def is_importable(package: str) -> bool:
    """Whether a package's generated modules are already there. They are never shadowed."""
    if package == "attitude_estimation":
        return find_spec("attitude_estimation.msg") is not None
    return find_spec(package) is not None


def source_files(package: str) -> dict[str, str]:
    """Path and text of each file of a buildable package."""
    if package in _STANDARD:
        files = {name: text.replace("; ", "\n") + "\n" for name, text in _STANDARD[package].items()}
    else:
        definitions = shared_folder("msg").glob("*.msg")
        files = {f"msg/{path.name}": path.read_text("utf-8") for path in definitions}
    dependencies = " ".join(_DEPENDENCIES[package])
    macro = shared_folder("cmake") / "generate_interfaces.cmake"
    return files | {
        macro.name: macro.read_text("utf-8"),
        "CMakeLists.txt": _CMAKE_LISTS.format(package=package, dependencies=dependencies),
        "package.xml": _MANIFEST.format(package=package),
    }
