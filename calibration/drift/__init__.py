"""What changes slowly while the rig measures: the laser, the friction and the trap's centre."""
