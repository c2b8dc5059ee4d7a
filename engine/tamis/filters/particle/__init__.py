"""Particle filters on islands."""

from tamis.filters.particle.filter import ParticleFilter, Plan

__all__ = ["ParticleFilter", "Plan"]
