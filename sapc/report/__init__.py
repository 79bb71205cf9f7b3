"""Documents: the trial report, the SAP, and the reports of simulations and crosschecks."""
