cmake_minimum_required(VERSION 3.22)
project(attitude_estimation)

include(cmake/generate_interfaces.cmake)
generate_interfaces(geometry_msgs std_msgs)

# The generator has already installed a Python package of this name, and before Lyrical a second
# ament_python_install_package clashes with it. So the sources go in beside its msg/, and our
# __init__.py, installed later, replaces its empty one.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME} DESTINATION "${python_dir}"
  PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)
install(DIRECTORY cmake config msg DESTINATION "${python_dir}/${PROJECT_NAME}/share")

# A container finds components by entry point. The generator's metadata has none, and would hide
# other metadata of the same name.
set(metadata "${CMAKE_CURRENT_BINARY_DIR}/METADATA")
file(WRITE "${metadata}" "Metadata-Version: 2.1\nName: ${PROJECT_NAME}_components\nVersion: 0\n")
install(FILES "${metadata}" resource/entry_points.txt
  DESTINATION "${python_dir}/${PROJECT_NAME}_components-0.dist-info")

file(GLOB scripts CONFIGURE_DEPENDS scripts/*)
install(PROGRAMS ${scripts} DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/attitude-estimation DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)

ament_package()
