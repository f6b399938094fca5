//! The marker for sqlx's pools.

use causal_clock::Clock;

/// Makes a sqlx pool for PostgreSQL send the marker. It is implemented for `PgPoolOptions`.
pub trait PoolOptionsExt {
    /// Sends a marker in place of the ping with which the pool tests a connection, and on each new one.
    ///
    /// It sets `before_acquire` and `after_connect`, and sqlx keeps only the last hook of each. If you
    /// have one of your own, set it after this and call [`ConnectionExt::mark`] at its end.
    #[must_use]
    fn causal(self, clock: Clock) -> Self;
}

/// Sends the marker from a hook of your own. It is implemented for `PgConnection`.
pub trait ConnectionExt {
    /// sqlx's error.
    type Error;

    /// Gives the statements that follow to the current span's request, until the pool takes the
    /// connection back. It fails only if the connection does.
    fn mark(&mut self, clock: &Clock) -> impl Future<Output = Result<(), Self::Error>> + Send;
}

macro_rules! implement {
    ($sqlx:ident, $as_query:expr) => {
        impl PoolOptionsExt for $sqlx::postgres::PgPoolOptions {
            fn causal(self, clock: Clock) -> Self {
                let for_new = clock.clone();
                self.test_before_acquire(false)
                    .before_acquire(move |connection, _| {
                        let clock = clock.clone();
                        Box::pin(async move { connection.mark(&clock).await.map(|()| true) })
                    })
                    .after_connect(move |connection, _| {
                        let clock = for_new.clone();
                        Box::pin(async move { connection.mark(&clock).await })
                    })
            }
        }

        impl ConnectionExt for $sqlx::PgConnection {
            type Error = $sqlx::Error;

            async fn mark(&mut self, clock: &Clock) -> Result<(), Self::Error> {
                use $sqlx::{Executor, Row};
                let marker = super::marker(clock);
                // A text without arguments goes as a simple query, which is one round trip.
                let row = self.fetch_optional($as_query(marker.sql())).await?;
                marker.finish(row.as_ref().and_then(|row| row.try_get(0).ok()?));
                Ok(())
            }
        }
    };
}

#[cfg(feature = "sqlx08")]
implement!(sqlx08, std::convert::identity);
#[cfg(feature = "sqlx09")]
implement!(sqlx09, |sql: &str| sqlx09::AssertSqlSafe(sql.to_owned()));
