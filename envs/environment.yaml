# From the top of a checkout: conda env create --file envs/environment.yaml
name: ginkaku
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - make
  - c-compiler    # CLASS is compiled when it is installed
  - cxx-compiler
  - pip:          # paths are relative to this file
      - --constraint pins.txt
      - --editable ..[sky]
