"""What the HTML pages share: their templates, the style of their figures, and scalp maps."""
