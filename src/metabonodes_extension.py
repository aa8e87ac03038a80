"""KNIME's entry point: importing this module registers the categories and nodes."""

from metabonodes.knime_adapter.registration import register_catalogue

register_catalogue()
