# A template for KNIME's developer mode. `metabonodes knime-config` writes one with your paths, which must be absolute.
org.metabonodes.metabonodes:
  src: <the folder of knime.yml>
  python_executable: <the Python of your environment>  # for conda or pixi, give conda_env_path instead
  debug_mode: false  # true applies edits at once, but slows every dialog
