# Everything that builds and runs gr-sbfcast, with no need for root. See docs/install.md.
name: sbfcast
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio 3.10.*
  # To build. GNU Radio's own requirements hold Boost and pybind11 to the versions that it needs.
  - c-compiler
  - cxx-compiler
  - cmake >=3.21
  - ninja
  - pkg-config
  - libboost-devel
  - pybind11
  - libhwy
  - eigen
  - gtest
  - pip
  # To run. `pip install` and ./run add sigmf and raptorq.
  - scipy
  - pyzmq
  - matplotlib-base
  - h5py
  - tqdm
  - threadpoolctl
