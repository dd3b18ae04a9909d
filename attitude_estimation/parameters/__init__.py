"""Every parameter, declared once, in a file per subject. ``Config`` gathers them."""
