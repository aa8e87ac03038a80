"""Results as plotly figures, and the offline pages that show them."""
