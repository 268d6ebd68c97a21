"""The worst measurement that Eve can make, found by semidefinite programming: `attack` and `audit`."""
