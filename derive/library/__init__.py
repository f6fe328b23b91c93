"""The public interface, which the command line uses too. Heavy imports wait until they are needed."""
