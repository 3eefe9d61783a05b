"""What any fit can answer, in `protocol`, with one implementation for each kind of fit."""
