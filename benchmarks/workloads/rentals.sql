SELECT r.rental_date, f.length, f.rental_rate, f.replacement_cost, f.rating, c.name AS genre
FROM rental r
JOIN inventory i ON i.inventory_id = r.inventory_id
JOIN film f ON f.film_id = i.film_id
JOIN film_category fc ON fc.film_id = f.film_id
JOIN category c ON c.category_id = fc.category_id
