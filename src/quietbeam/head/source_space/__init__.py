"""Where sources may lie: grids, the cortex, and volumes of their values."""
