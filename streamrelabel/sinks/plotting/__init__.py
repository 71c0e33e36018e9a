"""What the dashboard and the Matplotlib figure share: the draws to plot, their colours and their axes."""
