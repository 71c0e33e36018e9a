"""Jobs on finished draws: files, stored runs and InferenceData."""
