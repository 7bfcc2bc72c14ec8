"""The search for regions in which the hazard jumps away from a sum of terms."""
