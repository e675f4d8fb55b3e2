//! A table of figures, as JSON, as Prometheus text and for people.

use std::fmt::{Display, Write};

use itertools::Itertools;
use serde_json::{Map, Value, json};

/// A name that ends in `_total` only ever grows.
pub struct Metric {
    name: &'static str,
    help: &'static str,
    /// The name of the label that tells the values apart. Empty if there is one value.
    label: &'static str,
    values: Vec<(String, f64)>,
    form: Form,
}

/// What the values are in JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Numbers,
    /// The name of the one that is 1.
    Choice,
}

impl Metric {
    pub fn single(name: &'static str, help: &'static str, value: f64) -> Self {
        Self::labelled(name, help, "", [("", value)])
    }

    pub fn labelled(
        name: &'static str,
        help: &'static str,
        label: &'static str,
        values: impl IntoIterator<Item = (impl Display, f64)>,
    ) -> Self {
        Self {
            name,
            help,
            label,
            values: values.into_iter().map(|(which, value)| (which.to_string(), value)).collect(),
            form: Form::Numbers,
        }
    }

    /// One of several names applies.
    pub fn choice(
        name: &'static str,
        help: &'static str,
        label: &'static str,
        names: impl IntoIterator<Item = (impl Display, bool)>,
    ) -> Self {
        let values = names.into_iter().map(|(which, applies)| (which, f64::from(applies)));
        Self { form: Form::Choice, ..Self::labelled(name, help, label, values) }
    }
}

pub fn to_json(metrics: &[Metric]) -> Value {
    let value = |metric: &Metric| match &metric.values[..] {
        [(_, value)] if metric.label.is_empty() => json!(value),
        values if metric.form == Form::Choice => {
            json!(values.iter().find(|(_, value)| *value > 0.0).map(|(name, _)| name))
        }
        values => Value::Object(values.iter().map(|(name, value)| (name.to_string(), json!(value))).collect()),
    };
    Value::Object(metrics.iter().map(|metric| (metric.name.to_owned(), value(metric))).collect::<Map<_, _>>())
}

pub fn to_prometheus(metrics: &[Metric]) -> String {
    let mut text = String::new();
    for Metric { name, help, label, values, .. } in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = write!(text, "# HELP loamd_{name} {help}\n# TYPE loamd_{name} {kind}\n");
        for (which, value) in values {
            let labels = if label.is_empty() { String::new() } else { format!("{{{label}=\"{which}\"}}") };
            let _ = writeln!(text, "loamd_{name}{labels} {value}");
        }
    }
    text
}

/// A name of the JSON object, for people.
pub fn label(name: &str) -> String {
    name.trim_end_matches("_total").replace('_', " ").escape_debug().to_string()
}

/// A value of the JSON object, for people.
pub fn describe(value: &Value) -> String {
    match value {
        Value::Object(parts) => {
            parts.iter().map(|(name, value)| format!("{} {}", name.escape_debug(), describe(value))).join(", ")
        }
        Value::Number(number) => {
            number.as_f64().map_or_else(String::new, |number| ((number * 1e4).round() / 1e4 + 0.0).to_string())
        }
        other => other.as_str().unwrap_or("-").escape_debug().to_string(),
    }
}
