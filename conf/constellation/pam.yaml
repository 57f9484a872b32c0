name: pam
