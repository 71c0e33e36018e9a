"""What relabelled draws say of the observations, and which components two fits share."""
