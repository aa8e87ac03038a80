# The environment of pixi.toml, for conda: `conda env create -f env.yml`.
name: metabonodes
channels:
  - knime
  - conda-forge
dependencies:
  - python==3.11.*
  - knime-python-base==5.8.*
  - markdown<3.10
  - numpy==1.26.*
  - pandas==2.0.*
  - pyarrow==21.*
  - scipy>=1.11
  - scikit-learn>=1.4
  - numba>=0.60
  - plotly>=6.0
  - xlsxwriter>=3.1
  - charset-normalizer>=3.3
  - defusedxml>=0.7
  - threadpoolctl>=3.2
  - click>=8.1
  - tqdm>=4.66
  - pip
  - pip:
      - nmrglue>=0.12
      - pyopenms==3.3.*
      - molmass>=2023.8.30
      - ms-entropy>=1.5
      - python-calamine>=0.4
