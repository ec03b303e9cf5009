# Builds one interface package; generate.py copies this file into each.
cmake_minimum_required(VERSION 3.21)
project(${PACKAGE})

foreach(dependency ament_cmake rosidl_default_generators ${DEPENDENCIES})
  find_package(${dependency} REQUIRED)
endforeach()

file(GLOB definitions RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PACKAGE} ${definitions} DEPENDENCIES ${DEPENDENCIES})

# The ROS wheels export include folders that they do not ship.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported})
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
