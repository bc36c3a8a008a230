"""Results in a notebook: `layouts` chooses what to show, `markup` writes it, `frames` converts to
pandas, and `plots` draws. pandas and Matplotlib are imported only when they are used.
"""
