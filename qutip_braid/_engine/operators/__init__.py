"""Terms, forms and the QuTiP data type; systems, drives and Liouvillians."""
