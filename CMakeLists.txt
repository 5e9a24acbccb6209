cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(CLSMSegmentation)

# example.invalid is a placeholder: docs/install.md says what to replace on publishing.
# The Extensions Index and tools/package_extension.py read these as text, so each stays one quoted literal.
set(EXTENSION_HOMEPAGE "https://example.invalid/SlicerCLSMSegmentation")
set(EXTENSION_CATEGORY "Segmentation")
set(EXTENSION_CONTRIBUTORS "The CLSMSegmentation contributors")
set(EXTENSION_DESCRIPTION "Segments the ventricles of the heart, or any other object, from a few painted strokes, with a smooth border that never crosses them. Tracks a cine through the heart beat and measures volumes, mass and ejection fraction.")
set(EXTENSION_ICONURL "https://example.invalid/SlicerCLSMSegmentation/Resources/CLSMSegmentation.png")
set(EXTENSION_SCREENSHOTURLS "https://example.invalid/SlicerCLSMSegmentation/docs/images/effect.png")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE ${CMAKE_CURRENT_SOURCE_DIR}/LICENSE.txt)
set(EXTENSION_README_FILE ${CMAKE_CURRENT_SOURCE_DIR}/README.md)

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(CLSMSegmentation)
if(BUILD_TESTING)
  add_subdirectory(Testing)
endif()
## NEXT_MODULE

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
