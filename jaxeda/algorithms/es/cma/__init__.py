"""The parts of CMA-ES: the tutorial's update, and the layers for restarts, integers and the region."""
