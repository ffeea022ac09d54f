"""The softmax relaxation in JAX, optimised by Optax over many starts and instances at once."""
