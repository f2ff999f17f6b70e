"""The papers' scaling workflow, and the tuff paper's recipe."""
