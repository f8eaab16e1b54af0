use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use crate::journal::Journal;
use crate::lexicon::{Slip, refuse_impossible};
use crate::model::{Model, Request};
use crate::text::{Quoted, edit_distance};

type Predicate<R> = Arc<dyn Fn(&R) -> bool + Send + Sync>;

/// Picks out requests by name, arguments or closure. A plain `&str` is a matcher for that name.
///
/// Arguments go by the keys of [`Request::fields`].
#[must_use]
pub struct Matcher<R> {
    name: Option<String>,
    fields: Vec<(String, Bytes)>,
    predicates: Vec<Predicate<R>>,
    is_verbatim: bool,
}

impl<R: Request> Matcher<R> {
    /// Matches every request.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Matcher, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// varnishd.stub(Matcher::any()).reply((400, "down"));
    /// assert_eq!(client.call(["vcl.list"])?.status, 400);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn any() -> Self {
        Self { name: None, fields: Vec::new(), predicates: Vec::new(), is_verbatim: false }
    }

    /// Matches requests with this name, such as `vcl.load`, `initiate` or `exec`.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..Self::any() }
    }

    /// Says that the name and the keys are meant as they are written.
    ///
    /// Otherwise one that looks like a slip for one of the daemon's fails the test, unless some
    /// request has used it.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Matcher, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.expect(Matcher::named("vcl.lost").verbatim(), 0);
    /// varnishd.verify()?;
    ///
    /// varnishd.expect("vcl.lost", 0);
    /// assert!(varnishd.verify().unwrap_err().to_string().contains("did you mean `vcl.list`?"));
    /// # }
    /// # Ok::<(), wiredouble::Error>(())
    /// ```
    pub fn verbatim(mut self) -> Self {
        self.is_verbatim = true;
        self
    }

    /// Fails if no request of the protocol could ever match.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), crate::Error> {
        refuse_impossible(self.slips())
    }

    pub(crate) fn slips(&self) -> Vec<Slip> {
        let (lexicon, name) = (R::lexicon(), self.name.as_deref());
        let of_keys =
            self.fields.iter().filter_map(|(key, value)| (lexicon.judge_key)(name, key, value));
        let all = name.and_then(|name| lexicon.judge_name(name, &[])).into_iter().chain(of_keys);
        all.filter(|slip| !self.is_verbatim || slip.excuse.is_none()).collect()
    }

    /// Also requires the argument `key` to be `value`.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Matcher, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.expect(Matcher::named("vcl.use").with("1", "boot"), 1);
    /// varnishd.client()?.run(["vcl.use", "boot"])?;
    /// assert!(varnishd.verify().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with(mut self, key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        self.fields.push((key.into(), Bytes::copy_from_slice(value.as_ref())));
        self
    }

    /// Also requires `predicate` to hold.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Matcher, varnish::{Request, Varnishd}};
    ///
    /// let varnishd = Varnishd::start()?;
    /// let about_vcl = Matcher::any().when(|request: &Request| request.command().starts_with(b"vcl."));
    /// varnishd.stub(about_vcl).reply((300, "not now"));
    /// assert_eq!(varnishd.client()?.call(["vcl.list"])?.status, 300);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn when(mut self, predicate: impl Fn(&R) -> bool + Send + Sync + 'static) -> Self {
        self.predicates.push(Arc::new(predicate));
        self
    }

    pub(crate) fn matches(&self, request: &R) -> bool {
        let has_fields = || {
            let actual = request.fields();
            self.fields.iter().all(|wanted| actual.contains(wanted))
        };
        self.name.as_ref().is_none_or(|name| *name == request.name())
            && (self.fields.is_empty() || has_fields())
            && self.predicates.iter().all(|predicate| predicate(request))
    }

    /// Names the request that came nearest to matching, and how it differs.
    pub(crate) fn explain_miss<M: Model<Request = R>>(&self, journal: &Journal<M>) -> String {
        match journal.dropped() {
            0 => self.name_nearest(journal.requests()),
            count => {
                let nearest = self.name_nearest(journal.requests());
                format!("{nearest}\n  the journal has dropped {count} earlier entries")
            }
        }
    }

    fn name_nearest<'a>(&self, requests: impl Iterator<Item = &'a R>) -> String {
        let nearest = requests
            .map(|request| (request, self.differences(request)))
            .filter(|(_, differences)| !differences.is_empty())
            .min_by_key(|(_, differences)| differences.iter().map(|d| d.distance).sum::<usize>());
        let Some((request, differences)) = nearest else {
            return "no other request arrived".into();
        };
        let mut text = format!("the nearest request was:\n    {}", crate::journal::indent(request));
        for difference in differences {
            text += &format!("\n  {}", difference.text);
        }
        text
    }

    fn differences(&self, request: &R) -> Vec<Difference> {
        // Any argument may be off by more than a name that is wrong by one letter.
        const PER_NAME_EDIT: usize = 10_000;
        const ABSENT: usize = 1_000;
        let actual_name = request.name();
        if let Some(name) = self.name.as_ref().filter(|name| **name != actual_name) {
            let (wanted, actual) = (name.as_bytes(), actual_name.as_bytes());
            return vec![Difference {
                distance: PER_NAME_EDIT * edit_distance(wanted, actual).max(1),
                text: format!("its name is {}, not {}", Quoted(actual), Quoted(wanted)),
            }];
        }
        let actual = request.fields();
        let mut differences = Vec::new();
        for (key, wanted) in self.fields.iter().filter(|field| !actual.contains(field)) {
            let (distance, text) = match actual.iter().find(|(other, _)| other == key) {
                None => (ABSENT, format!("its argument {key} is absent")),
                Some(_) if request.is_secret(key) => (1, format!("its secret {key} differs")),
                Some((_, value)) => (
                    edit_distance(wanted, value),
                    format!("its argument {key} is {}, not {}", Quoted(value), Quoted(wanted)),
                ),
            };
            differences.push(Difference { distance, text });
        }
        if differences.is_empty() && !self.predicates.iter().all(|holds| holds(request)) {
            differences.push(Difference { distance: 1, text: "the closure refused it".into() });
        }
        differences
    }
}

struct Difference {
    distance: usize,
    text: String,
}

impl<R: Request> From<&str> for Matcher<R> {
    fn from(name: &str) -> Self {
        Self::named(name)
    }
}

impl<R> Clone for Matcher<R> {
    fn clone(&self) -> Self {
        let (name, fields) = (self.name.clone(), self.fields.clone());
        Self { name, fields, predicates: self.predicates.clone(), ..*self }
    }
}

/// Gives keys without their values, which may be secrets.
impl<R> fmt::Display for Matcher<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "`{name}`")?,
            None => f.write_str("any request")?,
        }
        let keys = self.fields.iter().map(|(key, _)| format!("argument {key}"));
        let conditions: Vec<_> =
            keys.chain(self.predicates.first().map(|_| "a closure".into())).collect();
        if !conditions.is_empty() {
            write!(f, " (matched by {})", conditions.join(", "))?;
        }
        Ok(())
    }
}

impl<R> fmt::Debug for Matcher<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
