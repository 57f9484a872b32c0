_target_: mlg.cancellers.template.TemplateCanceller
label: Template
