//! A ticket shop with two races, and each again without its race. No handler knows of clocks.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Router, routing::post};
use sqlx::PgPool;
use std::time::Duration;
use tower_causal::{Clock, ServerLayer};

pub fn app(pool: PgPool, clock: Clock) -> Router {
    let routes = Router::new()
        .route("/shows/{id}/tickets", post(buy))
        .route("/accounts/{email}", post(sign_up))
        .route("/fixed/shows/{id}/tickets", post(buy_with_lock))
        .route("/fixed/accounts/{email}", post(sign_up_with_index));
    routes.with_state(pool).layer(ServerLayer::new(clock))
}

type Reply = Result<StatusCode, (StatusCode, String)>;

fn failed(error: sqlx::Error) -> (StatusCode, String) {
    (StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}

/// Stands for charging a card, or hashing a password.
async fn slow_work() {
    tokio::time::sleep(Duration::from_millis(200)).await;
}

async fn buy(State(pool): State<PgPool>, Path(id): Path<i32>) -> Reply {
    let select = sqlx::query_scalar("SELECT seats FROM shows WHERE id = $1").bind(id);
    let seats: i32 = select.fetch_one(&pool).await.map_err(failed)?;
    slow_work().await;
    let update = sqlx::query("UPDATE shows SET seats = $1 WHERE id = $2").bind(seats - 1).bind(id);
    update.execute(&pool).await.map_err(failed)?;
    Ok(StatusCode::CREATED)
}

async fn buy_with_lock(State(pool): State<PgPool>, Path(id): Path<i32>) -> Reply {
    let mut transaction = pool.begin().await.map_err(failed)?;
    let select = sqlx::query_scalar("SELECT seats FROM shows WHERE id = $1 FOR UPDATE").bind(id);
    let seats: i32 = select.fetch_one(&mut *transaction).await.map_err(failed)?;
    slow_work().await;
    let update = sqlx::query("UPDATE shows SET seats = $1 WHERE id = $2").bind(seats - 1).bind(id);
    update.execute(&mut *transaction).await.map_err(failed)?;
    transaction.commit().await.map_err(failed)?;
    Ok(StatusCode::CREATED)
}

async fn sign_up(State(pool): State<PgPool>, Path(email): Path<String>) -> Reply {
    let select = sqlx::query("SELECT id FROM accounts WHERE email = $1").bind(&email);
    if select.fetch_optional(&pool).await.map_err(failed)?.is_some() {
        return Ok(StatusCode::CONFLICT);
    }
    slow_work().await;
    let insert = sqlx::query("INSERT INTO accounts (email) VALUES ($1)").bind(&email);
    insert.execute(&pool).await.map_err(failed)?;
    Ok(StatusCode::CREATED)
}

async fn sign_up_with_index(State(pool): State<PgPool>, Path(email): Path<String>) -> Reply {
    slow_work().await;
    let insert = sqlx::query("INSERT INTO members (email) VALUES ($1) ON CONFLICT DO NOTHING");
    let added = insert.bind(&email).execute(&pool).await.map_err(failed)?.rows_affected();
    Ok(if added == 1 { StatusCode::CREATED } else { StatusCode::CONFLICT })
}
