"""From a validated experiment to symbolic drift and diffusion."""
