"""From raw LC-MS runs to a feature table. `pipeline.detect_features` ties the steps together."""
