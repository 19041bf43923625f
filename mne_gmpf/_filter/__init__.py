"""Forwards in time: regions, particles, Gibbs sweeps, birth and death."""
