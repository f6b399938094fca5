use crate::support::{deliver, is_header_text};
use causal_clock::{Clock, EventId, NodeId};

#[test]
fn any_service_name_travels_and_stays_recognisable() {
    for (given, kept) in [
        ("cart", "cart"),
        ("", "unnamed"),
        ("shop.cart_v2-eu", "shop.cart_v2-eu"),
        ("say \"hi\"\\\n", "say__hi___"),
        ("a:b,c~d=e", "a_b_c_d_e"),
        ("café", "café"),
        ("支付服务", "支付服务"),
        ("\u{1b}[31m\u{9b}\u{202e}", "__31m__"),
        ("checkout-service-of-the-big-shop-in-eu-west-1", "checkout-service-of-..-eu-west-1"),
        (&"支".repeat(5000), "支支支支支支..支支支"),
    ] {
        let clock = Clock::builder(given).header_budget(256).build();
        assert_eq!(clock.node().service(), kept);
        let relayed = deliver(&deliver(&clock.tick(), &Clock::new("relay")), &Clock::new("end"));
        assert!(is_header_text(&relayed.to_string()));
        let vector: serde_json::Value = serde_json::from_str(&relayed.vector_json()).unwrap();
        assert_eq!(vector[clock.node().to_string()], 1);
        assert_eq!(clock.node().to_string().parse(), Ok(clock.node()));
    }
}

#[test]
fn ids_sort_as_their_text_does() {
    let mut rng = fastrand::Rng::with_seed(1);
    let names = ["cart", "cart-2", "cart-z", "cart.", "car", "é"];
    let mut nodes: Vec<NodeId> = (0..200)
        .map(|i| Clock::builder(names[i % 6]).instance(rng.u64(..)).build().node())
        .collect();
    nodes.sort();
    assert!(nodes.iter().map(NodeId::to_string).is_sorted());
}

#[test]
fn bad_ids_say_what_was_expected() {
    assert_eq!("cart-k3x9q2m7:42".parse::<EventId>().unwrap().to_string(), "cart-k3x9q2m7:42");
    for text in ["", "cart", "cart-k3x9q2m", "-k3x9q2m7", "cart-K3X9Q2M7", "a b-k3x9q2m7"] {
        assert_eq!(
            text.parse::<NodeId>().unwrap_err().to_string(),
            "expected a node id such as `cart-k3x9q2m7`"
        );
    }
    assert!("cart-k3x9q2m7:0".parse::<EventId>().is_err());
}
