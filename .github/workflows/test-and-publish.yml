name: Test and publish

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, windows-latest, macos-15]
        stack: [newest, knime]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Get KNIME's Python backend
        run: git clone --quiet --bare https://github.com/knime/knime-python.git "${{ runner.temp }}/knime-python"
      - name: Install
        run: python -m pip install -e ".[test,lint]" ${{ matrix.stack == 'knime' && '-c .ci/knime-stack.txt' || '' }}
      - name: Lint
        if: matrix.os == 'ubuntu-24.04' && matrix.stack == 'newest'
        run: ruff check . && ruff format --check . && mypy && lint-imports
      # The reference data is not in the repository, so the tests that need it are skipped here.
      - name: Test
        run: python -m pytest -q
        env:
          KNIME_PYTHON_SRC: ${{ runner.temp }}/knime-python
          KNIME_VERSIONS: 5.5.3 5.8.2 5.11.0

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: test
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the version
        run: grep -qx "version:[ ]${GITHUB_REF_NAME#v}" knime.yml
      - uses: prefix-dev/setup-pixi@v0.8.2
        with:
          pixi-version: v0.47.0 # the bundler of KNIME 5.8 reads this version's lock files
          run-install: false
      - run: pixi run build
      - name: Attach the update site to a release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          site="$RUNNER_TEMP/metabonodes-update-site-$GITHUB_REF_NAME.zip"
          (cd update-site && zip -qr "$site" .)
          gh release create "$GITHUB_REF_NAME" "$site" example_workflows/*.knwf --generate-notes
