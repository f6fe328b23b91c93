"""Mathematics as typed, to syntax trees and then to expressions."""
