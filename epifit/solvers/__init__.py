"""The staged series kernel, its stiff fallback, and the papers' methods."""
