"""Sums of terms: their overlaps, their strengths by REML, and their fit."""
