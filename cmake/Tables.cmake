# Makes generated/tables.h from the one table of names and constants, and again when that changes.
set(table "${PROJECT_SOURCE_DIR}/python/sbfcast/schemes.py")
set(generator "${CMAKE_CURRENT_LIST_DIR}/tables.py")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${table}" "${generator}")
execute_process(COMMAND "${PYTHON_EXECUTABLE}" "${generator}" "${table}"
    OUTPUT_VARIABLE header COMMAND_ERROR_IS_FATAL ANY)
file(CONFIGURE OUTPUT "${PROJECT_BINARY_DIR}/generated/tables.h" CONTENT "${header}" @ONLY)
