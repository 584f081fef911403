# Removes what the last install put in place. Run by the target `uninstall`.

if(NOT EXISTS install_manifest.txt)
    message(FATAL_ERROR "Nothing was installed from this build folder.")
endif()
file(STRINGS install_manifest.txt files ENCODING UTF-8)
list(TRANSFORM files PREPEND "$ENV{DESTDIR}")
file(REMOVE ${files})
# Python's caches would leave a folder that still imports, as an empty package.
file(REMOVE_RECURSE "$ENV{DESTDIR}${package}")
