"""The data type "braid", and QuTiP's states, results and progress bars."""
