"""The booking model: each passenger has a desired departure time, and takes the journey that costs least."""
