"""A sample of passengers, each with a few journeys to choose from: prices that do not grow with the network."""
