# Builds the application folder for each system. The Windows and macOS builds are untried.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        # A Linux build runs only on systems at least as new as the one that it was made on.
        system: [ubuntu-24.04, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install the libraries that Qt needs
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y xvfb libxcb-cursor0 libxkbcommon-x11-0 libxcb-icccm4 libxcb-keysyms1 \
            libxcb-shape0 libxcb-xkb1 libxcb-image0 libxcb-render-util0 libegl1 libgl1 libpulse0 libva2 libva-drm2
      - run: python packaging/build.py
      - run: python packaging/check.py dist/realtime-stress
      - name: Pack it, keeping links and permissions
        run: |
          cd dist
          name="realtime-stress-$RUNNER_OS-$RUNNER_ARCH"
          case "$RUNNER_OS" in
            Windows) 7z a "../$name.zip" realtime-stress ;;
            macOS) ditto -c -k --keepParent realtime-stress.app "../$name.zip" ;;
            *) tar -czf "../$name.tar.gz" realtime-stress ;;
          esac
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.system }}
          path: realtime-stress-*
          if-no-files-found: error

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - name: Attach the builds to a draft release
        run: gh release create "$GITHUB_REF_NAME" realtime-stress-* --draft --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
