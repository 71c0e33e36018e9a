"""Each observation's probability of belonging to each component, under one draw."""
