"""The only code that imports knime.extension."""
