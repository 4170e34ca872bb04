"""From a case's shapes to the phase fields at the start."""
