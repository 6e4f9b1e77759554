"""The native project, a TOML file that names its tables, read and written."""
