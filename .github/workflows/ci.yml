name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  make-test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          # The last is the default. 3.10 is for the tests on Humble's versions.
          python-version: |
            3.10
            3.12
      - run: make test

  colcon:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted]
    container:
      image: ros:${{ matrix.distro }}-ros-base
      options: --shm-size=1g  # for Fast DDS
    env:
      DEBIAN_FRONTEND: noninteractive
      OMP_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1
    steps:
      - uses: actions/checkout@v5
        with:
          path: src/kf_nav
      - name: Install what package.xml names
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO" --include-eol-distros
          rosdep install --from-paths src --ignore-src -y
      - name: Replace Ubuntu 22.04's pytest, which is too old for the tests
        if: matrix.distro == 'humble'
        run: |
          apt-get install --yes python3-pip
          python3 -m pip install pytest==7.4.4
      - name: Build
        run: |
          # shellcheck source=/dev/null
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build --packages-select kf_nav
      - name: Check that the launch tests will not skip
        run: |
          source install/setup.bash
          cd src/kf_nav
          python3 -m pytest --collect-only test/ros/test_launch_files.py
      - name: Test
        run: |
          source install/setup.bash
          colcon test --packages-select kf_nav --event-handlers console_direct+ --return-code-on-test-failure
